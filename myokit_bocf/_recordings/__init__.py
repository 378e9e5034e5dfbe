"""From files to features: trace and table readers, and beat detection."""
