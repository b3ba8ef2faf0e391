SELECT model, reason FROM fits WHERE evaluation_date = $day AND status = 'skipped' ORDER BY model;
