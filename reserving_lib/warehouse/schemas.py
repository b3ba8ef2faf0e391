"""The columns of the result tables. Users script against these: only add to them."""

import pandas as pd
import pyarrow as pa

_TYPES = {"date": pa.date32(), "text": pa.string(), "int": pa.int64(), "real": pa.float64()}
_TYPES["flag"] = pa.bool_()


def _schema(columns: str) -> pa.Schema:
    pairs = (column.partition(":") for column in columns.split())
    return pa.schema([(name, _TYPES[kind or "real"]) for name, _, kind in pairs])


_FIT = "evaluation_date:date model:text "
_CELL = "segment:text accident_period:date "
SCHEMAS = {
    name: _schema(columns)
    for name, columns in {
        "triangles": f"evaluation_date:date measure:text {_CELL} development:int "
        "incremental cumulative",
        "cube": f"evaluation_date:date {_CELL} report_delay:int payment_delay:int "
        "paid incurred payments:int",
        "forecasts": f"{_FIT} measure:text {_CELL} calendar_period:date expected",
        "reserves": f"{_FIT} measure:text segment:text horizon:text mean sd "
        "q05 q25 q50 q75 q95 q995",
        "ultimates": f"{_FIT} {_CELL} reported_count ibnr_count paid case_reserve rbns ibnr "
        "reserve reserve_sd ultimate incurred tail excess judgement",
        "reserve_bridge": f"evaluation_date:date {_CELL} step:text model:text weight amount",
        "model_adjustments": f"{_FIT} {_CELL} outlier outlier_in_tail fitted_tail",
        "skipped_segments": f"{_FIT} measure:text segment:text reason:text",
        "uncertainty": f"{_FIT} measure:text segment:text process_sd estimation_sd one_year_sd",
        "movement": f"{_FIT} {_CELL} cause:text amount measure:text since:date driver:text",
        "actual_vs_expected": f"{_FIT} measure:text {_CELL} since:date expected actual",
        "backtest": f"{_FIT} measure:text segment:text periods:int predicted actual percentile "
        "q05 q95 crps accident_period_rmse cell_error diagonal_error",
        "challenges": "model:text against:text measure:text segment:text difference low high "
        "dates:int verdict:text",
        "development_factors": f"{_FIT} measure:text segment:text cohort:text "
        "accident_period:date development:int factor",
        "feature_effects": f"{_FIT} segment:text feature:text value:text factor chain_ladder "
        "claims:int",
        "calendar_effects": f"{_FIT} segment:text effect:text level:text estimate low high",
        "daily_reports": f"{_FIT} report_date:date expected low high",
        "claim_reserves": f"{_FIT} claim_id:text mean q05 q95",
        "claim_odds": f"{_FIT} claim_id:text chance_of_overrun reasons:text",
        "watchlist": "evaluation_date:date segment:text claim_id:text case_reserve expected "
        "chance_of_overrun reasons:text",
        "price_index": f"{_FIT} calendar_period:date level",
        "reserve_walk": f"{_FIT} segment:text step:text amount",
        "closed_claim_reserves": f"{_FIT} {_CELL} mean",
        "workload": f"{_FIT} claims:text measure:text segment:text calendar_period:date "
        "expected q05 q95",
        "workload_backtest": f"{_FIT} claims:text measure:text segment:text calendar_period:date "
        "expected q05 q95 periods:int actual",
        "policy_ibnr": f"{_FIT} policy_id:text accident_period:date expected frequency",
        "weights": "evaluation_date:date measure:text segment:text model:text weight",
        "origin_weights": f"evaluation_date:date measure:text {_CELL} model:text weight",
        "calibration": f"{_FIT} measure:text segment:text backtests:int miss correlation "
        "own_error disagreement tail_error flag_error",
        "diagnostics": "evaluation_date:date segment:text test:text statistic flagged:flag "
        "message:text since:date size effect",
        "comparison": f"{_FIT} {_CELL} reserve tail case_reserve paid_chain_ladder "
        "incurred_chain_ladder premium exposure",
        "selections": f"{_FIT} segment:text accident_years:text selection:text "
        "before after reason:text",
        "net_reserves": "evaluation_date:date segment:text basis:text mean sd "
        "q05 q25 q50 q75 q95 q995",
        "assumptions": "evaluation_date:date segment:text assumption:text value:text is_own:flag "
        "since:date reason:text",
        "segment_totals": "evaluation_date:date by:text value:text measure:text basis:text mean sd "
        "q05 q25 q50 q75 q95 q995",
        "reserve_parts": f"evaluation_date:date {_CELL} part:text paid case_reserve reserve",
        "large_claims": f"evaluation_date:date {_CELL} claim_id:text event:text cap paid "
        "case_reserve incurred excess since:date movement",
        "layer_triangles": f"evaluation_date:date layer:text measure:text {_CELL} development:int "
        "cumulative",
        "claim_movements": f"evaluation_date:date since:date {_CELL} kind:text claim_id:text "
        "claims:int paid incurred",
        "liabilities": f"evaluation_date:date {_CELL} accident_year:int basis:text claims "
        "claims_handling discount present_value risk_adjustment liability",
        "risk_adjustments": "evaluation_date:date segment:text basis:text method:text standalone "
        "allocated confidence_level",
        "expense_flows": "evaluation_date:date segment:text calendar_period:date expected",
        "roll_forward": "evaluation_date:date since:date segment:text basis:text component:text "
        "line:text amount",
        "allocation": "evaluation_date:date segment:text accident_year:int allocated_to:text "
        "share ibnr case_reserve",
        "disclosures": "evaluation_date:date exhibit:text segment:text accident_year:text "
        "year_end:int amount",
        "run_off": "evaluation_date:date source:text segment:text accident_year:int year_end:int "
        "reserve paid_since reserve_now surplus",
        "excluded_ratios": f"{_FIT} measure:text {_CELL} development:int",
        "cash_flows": f"{_FIT} segment:text calendar_period:date expected discounted "
        "net net_discounted",
        "provisions": f"{_FIT} segment:text undiscounted discounted risk_percentile "
        "risk_adjustment discounted_q995",
    }.items()
}


def to_arrow(name: str, frame: pd.DataFrame) -> pa.Table:
    """A known table in its fixed types; a model's own table with its timestamps as dates."""
    schema = SCHEMAS.get(name)
    columns = {}
    for column in schema.names if schema else frame.columns:
        values = pa.array(frame[column], from_pandas=True)
        if pa.types.is_dictionary(values.type):
            values = values.cast(values.type.value_type)
        kind = pa.date32() if pa.types.is_timestamp(values.type) else values.type
        kind = schema.field(column).type if schema else kind
        columns[column] = (
            pa.nulls(len(frame), kind) if values.null_count == len(frame) else values.cast(kind)
        )
    return pa.table(columns)
