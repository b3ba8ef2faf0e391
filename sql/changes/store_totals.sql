-- Hashes do not compress, and trying takes a quarter of the time.
CREATE TABLE claim_totals (
    key UBIGINT USING COMPRESSION uncompressed, segment VARCHAR, paid DOUBLE USING COMPRESSION uncompressed,
    case_reserve DOUBLE, print BIGINT USING COMPRESSION uncompressed
);
INSERT INTO claim_totals FROM claim_totals_at('claim_versions', 'payments', $day::DATE);
