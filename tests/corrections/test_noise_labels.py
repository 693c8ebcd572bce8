from usvnet.store.applying import review_of

from reviews import new_review, store_now


def test_a_call_labelled_as_noise_leaves_every_table(review, ids):
    assert review.relabel(ids[:2], "Noise_clump").description == 'Rejected 2 calls as "Noise_clump"'
    run = store_now(review)
    assert list(run.calls.call_id) == ids[2:]
    assert (run.files.n_calls[0], run.bursts.n_calls[0]) == (4, 4)
    assert list(review.calls(rejected=True).label[:2]) == ["Noise_clump"] * 2

    review.relabel(ids[:1], "trill")
    review.accept(ids[1:2])
    assert review.calls()[["label", "review"]][:2].to_numpy().tolist() == [["trill", ""], ["", "accepted"]]


def test_a_users_own_labels_hold_in_later_sessions(review, ids):
    own = new_review(store_now(review), noise_labels=["paw"], call_labels=["noise burst"])
    own.relabel(ids[:1], "Paw")
    own.relabel(ids[1:2], "noise burst")
    own.move(ids[1], 0.35, 0.38)
    assert list(store_now(review).calls.call_id) == ids[1:]


def test_noise_labels_in_earlier_corrections_reject():
    assert review_of({"label": "noise", "verdict": "accepted"}) == "rejected"
    assert review_of({"label": "noisy"}) == ""
