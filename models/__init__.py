"""One model of deterioration or strength for each paper."""
