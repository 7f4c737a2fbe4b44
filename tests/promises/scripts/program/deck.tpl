rate={rate:d}
