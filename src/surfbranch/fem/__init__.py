"""The solver for composite shapes and meshes: finite elements, reduced once to a small model.

NGSolve is imported only through `building` and `density`, so a job that finds all it needs stored does without.
"""
