"""Pure economics: resampling, payments, bands and revenue pooling."""
