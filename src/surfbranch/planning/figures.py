"""Which figures a study gets, and what each depends on."""

from collections.abc import Sequence

from surfbranch.planning.cases import Case
from surfbranch.planning.orders import Book, Order


def plan_figures(book: Book, cases: Sequence[Case], tables: Order) -> list[Order]:
    return []
