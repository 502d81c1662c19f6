#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| gpcsd_fuzz::run("mtscomp", input));
