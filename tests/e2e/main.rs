//! Tests of the real binary, with real clients on free loopback ports.

mod bad_input;
mod feeds;
mod lifecycle;
mod model;
mod pipeline;
mod real_data;
mod replay;
mod support;
