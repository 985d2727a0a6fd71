"""Files that jitvm writes: the cache, and users' files, which a failure leaves whole."""
