DROP MACRO TABLE balances;
DROP MACRO TABLE dated_entries;
