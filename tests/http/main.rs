//! Drives the real binary over HTTP, with a module for each topic.

mod acquisition;
mod architecture;
mod backend;
mod cli;
mod comparisons;
mod coupling;
mod dashboard;
mod durability;
mod estimation;
mod figures;
mod fixtures;
mod formats;
mod harness;
mod manual;
mod operations;
mod preparation;
mod quality;
mod rivals;
mod service;
mod sharing;
mod simulations;
mod spectra;
mod study;
mod timing;
mod tissue;
mod workers;
