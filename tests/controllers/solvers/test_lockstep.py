from controllers.solvers.lockstep import alone, batched, together


def test_searches_of_different_lengths_share_batches_and_keep_their_own_results():
    batches = []

    def halve_all(numbers):
        batches.append(numbers)
        return [number // 2 for number in numbers]

    def halvings(number, key=None):
        count = 0
        while number > 1:
            number = yield from batched(halve_all, number, key)
            count += 1
        return count

    results = together({"a": halvings(8), "b": halvings(1), "c": halvings(5), "d": halvings(2, key="other")})
    assert list(results.items()) == [("a", 3), ("b", 0), ("c", 2), ("d", 1)]
    assert sorted(batches) == [[2], [2], [4, 2], [8, 5]]
    assert alone(halvings(16)) == 4
