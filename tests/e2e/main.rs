//! Tests of the real binary, with real clients on free loopback ports.

mod access;
mod bad_input;
mod broker;
mod centre;
mod clocks;
mod device_mappings;
mod faults;
mod feeds;
mod field;
#[cfg(all(feature = "fluvio", feature = "history"))]
mod flags;
mod fleet;
#[cfg(feature = "fluvio")]
mod fluvio;
#[cfg(feature = "history")]
mod foreign_trees;
mod formats;
mod fsync;
mod full_disk;
#[cfg(feature = "history")]
mod history;
mod identity;
mod injury;
mod learners;
mod learning;
mod lifecycle;
mod limits;
mod links;
mod model;
#[cfg(feature = "history")]
mod openapi;
mod outside_broker;
mod pipeline;
mod providers;
mod rain;
mod real_data;
mod replay;
mod stations;
mod support;
mod vehicles;
