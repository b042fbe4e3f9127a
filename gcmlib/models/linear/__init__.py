"""The linear model of any rank, and influence as conditional bias."""
