#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| zonegen::fuzz::master_file(bytes));
