from collections import namedtuple

import numpy as np
import pytest

from ivadapt.parallel.shards import TreeSum, add, blocks, split


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_shards_are_even_and_lose_nothing(size):
    for count in range(60):
        shards = split(iter(range(count)), size)
        assert [item for shard in shards for item in shard] == list(range(count))
        lengths = [len(shard) for shard in shards]
        assert len(shards) == np.ceil(count / size)
        assert not shards or (max(lengths) <= size and max(lengths) - min(lengths) <= 1)


def test_containers_are_added_member_by_member():
    pair = namedtuple("pair", "left right")
    total = add(
        (1, [2.0, None], {"a": 1, "b": 2}, pair(1, 2)),
        (None, [3.0, 4], {"b": 5, "c": 6}, pair(3, 4)),
    )
    assert total == (1, [5.0, 4], {"a": 1, "b": 7, "c": 6}, (4, 6))
    assert total[3].right == 6


def test_lists_of_different_lengths_are_not_cut_short():
    with pytest.raises(ValueError, match="longer"):
        add([1], [1, 2])


def bracketing(num_shards, plan):
    def combine(left, right):
        return f"({left}+{right})"

    tree = TreeSum(combine)
    for block in plan:
        value = str(block[0])
        for index in block[1:]:
            value = combine(value, index)
        tree.push(block, value)
    assert [index for block in plan for index in block] == list(range(num_shards))
    return tree.total()


def test_the_order_of_additions_is_the_same_for_any_number_of_workers():
    assert bracketing(6, blocks(6, 1)) == "((((0+1)+2)+3)+(4+5))"
    for num_shards in [*range(1, 40), 127, 128, 129, 300]:
        orders = {bracketing(num_shards, blocks(num_shards, nj)) for nj in (1, 2, 3, 8, 1000)}
        assert len(orders) == 1
