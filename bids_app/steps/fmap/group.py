"""Fields have no group result. `steps.pooling` flags a group that mixes corrected and uncorrected scans."""

from bids_app.steps.plan import Plan


def plan_group(plan: Plan) -> None:
    return
