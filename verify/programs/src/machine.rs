//! What a program learns of the machine that it runs on.

use std::collections::BTreeSet;
use std::ffi::{c_int, c_uint, c_void};
use std::{fs, mem, ptr, thread};

pub(crate) const ALL: &[(&str, fn())] = &[
    ("topology", topology),
    ("own-stack", own_stack),
    ("entropy", entropy),
];

// SAFETY: these are glibc's signatures.
unsafe extern "C" {
    safe fn get_nprocs() -> c_int;
    fn getcpu(cpu: *mut c_uint, node: *mut c_uint) -> c_int;
}

fn topology() {
    let info: String = fs::read_to_string("/proc/cpuinfo").unwrap();
    let count =
        |name: &str| BTreeSet::from_iter(info.lines().filter(|it| it.starts_with(name))).len();
    let read = |name: &str| fs::read_to_string(format!("/sys/devices/system/{name}")).unwrap();
    let folders = fs::read_dir("/sys/devices/system/cpu")
        .unwrap()
        .map(|it| it.unwrap().path());
    let listed: usize = folders
        .filter(|it| it.join("topology/core_id").exists())
        .count();
    assert!(core_affinity::set_for_current(core_affinity::CoreId {
        id: listed - 1
    }));
    let (mut cpu, mut node): (c_uint, c_uint) = (0, 0);
    // SAFETY: both are valid for the call.
    unsafe { getcpu(&mut cpu, &mut node) };
    let counts: [usize; 3] = ["processor", "core id", "physical id"].map(count);
    println!("{counts:?} {} {listed} {cpu} {node}", get_nprocs());
    print!(
        "{}{}",
        read("cpu/online"),
        read("cpu/cpu0/topology/thread_siblings_list")
    );
}

fn own_stack() {
    let is_on_it = || {
        let (mut start, mut bytes): (*mut c_void, usize) = (ptr::null_mut(), 0);
        // SAFETY: the record is plain data, and each pointer is valid for its call.
        unsafe {
            let mut attributes: libc::pthread_attr_t = mem::zeroed();
            libc::pthread_getattr_np(libc::pthread_self(), &mut attributes);
            libc::pthread_attr_getstack(&attributes, &mut start, &mut bytes);
            libc::pthread_attr_destroy(&mut attributes);
        }
        (start.addr()..start.addr() + bytes).contains(&(&raw const bytes).addr())
    };
    println!("{} {}", is_on_it(), thread::spawn(is_on_it).join().unwrap());
}

fn entropy() {
    let mut value: u64 = 0;
    // SAFETY: it has so many bytes.
    assert_eq!(unsafe { libc::getentropy((&raw mut value).cast(), 8) }, 0);
    println!("{value}");
}
