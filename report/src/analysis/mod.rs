//! What `dunlin analyze` prints and draws.
