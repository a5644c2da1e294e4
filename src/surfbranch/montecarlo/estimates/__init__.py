"""The scores of trees and of single lines of descent, and the estimates from their sums."""
