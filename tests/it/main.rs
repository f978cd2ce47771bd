//! Tests of the real binary. One test program, because linking is what takes time.

mod backup;
mod data;
mod faults;
mod guards;
mod harness;
mod health;
mod keys;
mod lifecycle;
mod manual;
mod mariadb;
mod odd;
mod offline;
mod ownership;
mod postgres;
mod publishing;
mod released;
mod serving;
mod shadow;
