//! A loom atomic for each word in use, and a loom cell for each lifetime.
//!
//! Locks are built by `const fn` on real memory, so a word gets its atomic when it is first used.
//! Real memory keeps the newest value. Every access reads its word's cell, and allocating and
//! freeing write it, so loom reports an access that is not ordered between the two.

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::ptr::NonNull;
use std::rc::Rc;

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicU64;

use super::threads::STACK_WORDS;

/// The real memory behind a word, whatever its type.
pub(super) trait Backing {
    fn address(&self) -> usize;
    fn get(&self) -> u64;
    fn set(&self, bits: u64);
}

pub(super) struct Shadow {
    /// Holds an index into `writes`, so that a stale read shows even if the value is the same.
    pub(super) atomic: AtomicU64,
    pub(super) writes: RefCell<Vec<u64>>,
    /// Every write after this one is a read-modify-write.
    pub(super) last_store: Cell<u64>,
    pub(super) lifetime: Rc<UnsafeCell<()>>,
}

struct Block {
    start: NonNull<u8>,
    layout: Layout,
    /// `None` once freed. The memory is kept to the end, so that no address is used twice.
    lifetime: Option<Rc<UnsafeCell<()>>>,
    is_for_good: bool,
}

impl Block {
    fn span(&self) -> Range<usize> {
        self.start.addr().get()..self.start.addr().get() + self.layout.size()
    }
}

#[derive(Default)]
pub(super) struct Memory {
    words: Vec<(usize, Rc<Shadow>)>,
    blocks: Vec<Block>,
    /// Stack memory that has gone out of scope, and whose stack it is on.
    gone: Vec<(Range<usize>, usize)>,
    /// A word and its value. The main thread creates it, so that every thread may use it.
    wanted: Option<(usize, u64)>,
    hashed: Vec<usize>,
}

impl Memory {
    pub(super) fn allocate(&mut self, layout: Layout) -> NonNull<u8> {
        assert_ne!(layout.size(), 0);
        // SAFETY: the size is not zero.
        let start: NonNull<u8> = NonNull::new(unsafe { alloc::alloc(layout) }).expect("memory");
        let lifetime: UnsafeCell<()> = UnsafeCell::new(());
        lifetime.with_mut(|_| ());
        self.blocks.push(Block {
            start,
            layout,
            lifetime: Some(Rc::new(lifetime)),
            is_for_good: false,
        });
        start
    }

    pub(super) fn allocate_for_good(&mut self, layout: Layout) -> NonNull<u8> {
        let start: NonNull<u8> = self.allocate(layout);
        self.blocks.last_mut().expect("one was added").is_for_good = true;
        start
    }

    pub(super) fn free(&mut self, start: NonNull<u8>) {
        let block: Option<&mut Block> = self.blocks.iter_mut().find(|block| block.start == start);
        let block: &mut Block = block.expect("bad memory: freeing what was never allocated");
        let lifetime: Option<Rc<UnsafeCell<()>>> = block.lifetime.take();
        lifetime.expect("bad memory: freed twice").with_mut(|_| ());
        let span: Range<usize> = block.span();
        self.words.retain(|(address, _)| !span.contains(address));
    }

    pub(super) fn leave_scope(&mut self, span: Range<usize>, thread: usize) {
        for (_, shadow) in self
            .words
            .extract_if(.., |(address, _)| span.contains(address))
        {
            shadow.lifetime.with_mut(|_| ());
        }
        self.gone.push((span, thread));
    }

    /// A small number for an address, the same in every run.
    pub(super) fn rank(&mut self, address: usize) -> usize {
        let known: Option<usize> = self.hashed.iter().position(|&known| known == address);
        known.unwrap_or_else(|| {
            self.hashed.push(address);
            self.hashed.len() - 1
        })
    }

    pub(super) fn find(&self, address: usize) -> Option<Rc<Shadow>> {
        let word: Option<&(usize, Rc<Shadow>)> = self.words.iter().find(|word| word.0 == address);
        word.map(|(_, shadow)| Rc::clone(shadow))
    }

    pub(super) fn want(&mut self, word: &dyn Backing, thread: usize) {
        const STACK_BYTES: usize = STACK_WORDS * size_of::<usize>();
        let address: usize = word.address();
        assert!(address >= 4096, "bad memory: null pointer followed");
        // A thread that uses a new word on its stack has begun a new scope there.
        self.gone
            .retain(|(span, owner)| *owner != thread || span.start.abs_diff(address) > STACK_BYTES);
        assert!(
            !self.gone.iter().any(|(span, _)| span.contains(&address)),
            "bad memory: {address:#x} is used after its scope ended"
        );
        self.wanted = Some((address, word.get()));
    }

    pub(super) fn create_wanted_word(&mut self) {
        let Some((address, value)) = self.wanted.take() else {
            return;
        };
        let mut blocks = self.blocks.iter();
        let lifetime: Rc<UnsafeCell<()>> = match blocks.find(|b| b.span().contains(&address)) {
            Some(block) => block.lifetime.clone().expect("bad memory: use after free"),
            None => Rc::new(UnsafeCell::new(())),
        };
        let shadow: Shadow = Shadow {
            atomic: AtomicU64::new(0),
            writes: RefCell::new(vec![value]),
            last_store: Cell::new(0),
            lifetime,
        };
        self.words.push((address, Rc::new(shadow)));
    }

    /// Once every thread is joined, real memory says all there is to know.
    pub(super) fn forget_words(&mut self) {
        self.words.clear();
        self.gone.clear();
    }

    pub(super) fn finish(&mut self) {
        for block in self.blocks.drain(..) {
            assert!(
                block.lifetime.is_none() || block.is_for_good,
                "bad memory: {:#x?} leaked",
                block.span()
            );
            // SAFETY: allocated with this layout, and the execution is over.
            unsafe { alloc::dealloc(block.start.as_ptr(), block.layout) };
        }
    }
}
