FROM scores WHERE segment = '(all)';
