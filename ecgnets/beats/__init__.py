"""From a record to what a model sees: detection, resampling, cutting and features."""
