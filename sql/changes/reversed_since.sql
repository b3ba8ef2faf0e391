SELECT coalesce(-sum(paid), 0) FROM payments WHERE payment_date > $cutoff AND paid < 0;
