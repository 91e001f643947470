//! What stands for [`Program`] on a host that cannot simulate one.

use std::ffi::OsString;

use crate::{Error, Identity, Outcome, Request, Reruns, Searched, Settings, Target, Test};

pub enum Program {}

impl Program {
    pub fn build(_: &Target, _: &[OsString], _: &Reruns, _: bool) -> Result<Self, Error> {
        let cause: &str = "exec works only on x86-64 Linux with glibc";
        Err(Error::Failed(cause.to_owned()))
    }

    pub fn identity(&self) -> &Identity {
        match *self {}
    }

    pub fn tests(&self) -> Vec<Test> {
        match *self {}
    }

    pub fn run(&self, _: Settings, _: bool) -> Result<Outcome, Error> {
        match *self {}
    }

    pub fn search(&self, _: &Test, _: &Settings, _: Request) -> Searched {
        match *self {}
    }

    pub fn finish(self) -> Result<(), Error> {
        match self {}
    }
}
