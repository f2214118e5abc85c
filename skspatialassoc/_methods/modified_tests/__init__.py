"""The modified t-test and F-test. Start at `t_test`."""
