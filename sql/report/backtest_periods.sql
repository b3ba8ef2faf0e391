SELECT coalesce(max(periods), 0) FROM backtest WHERE evaluation_date <= $day;
