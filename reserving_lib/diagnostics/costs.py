"""`calendar_trend` from a run of one-sided errors in the payments, which needs no case reserves."""

from dataclasses import replace

import numpy as np

from reserving_lib.diagnostics.cells import tally
from reserving_lib.diagnostics.paths import price_paths
from reserving_lib.diagnostics.scan import Found, Means, enough_claims, needing, scan
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Bools, ratio
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.factors.payment_errors import PaymentErrors


def cost_scan(snapshot: Snapshot, steps: Steps, read: Bools) -> Found:
    """A bend in the trend of prices, from the claims that are to be `read`."""
    errors = PaymentErrors.of(snapshot, steps.of, range(steps.count), read)
    segment, shape = snapshot.segment_index[errors.claim], (len(snapshot.segments), steps.count)
    weights, sums, doubts = (
        tally(shape, segment, errors.period, weights=errors.precision * each)
        for each in (1.0, errors.logs, errors.doubt)
    )
    response = errors.response(segment * steps.count + errors.period, (weights.size, steps.count))
    response, paths = response.reshape(*shape, -1), price_paths(steps)
    usual = np.tile(steps.usual(trend=True), (shape[0], 1, 1))
    usual[..., -1:] = response @ usual[..., -1:]
    prices = {"prices": replace(paths, columns=response @ paths.columns)}
    means = Means(ratio(sums, weights), weights / (1 + doubts))
    found = scan(means, usual, prices, steps)["prices"]
    claims = np.bincount(segment[np.diff(errors.claim, prepend=-1) != 0], minlength=shape[0])
    return needing(found, enough_claims(claims.astype(float) - steps.count))
