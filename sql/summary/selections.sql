FROM selections WHERE evaluation_date = $day;
