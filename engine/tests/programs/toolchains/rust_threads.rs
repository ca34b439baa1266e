// build: rustc --edition 2021 -C strip=debuginfo
use std::{collections::HashMap, fs, panic, sync::mpsc, thread};

fn main() {
    let (sender, receiver) = mpsc::sync_channel(1);
    for number in 0..6u64 {
        let sender = sender.clone();
        thread::spawn(move || sender.send((number, number * number)));
    }
    drop(sender);
    let squares: HashMap<u64, u64> = receiver.iter().collect();
    panic::set_hook(Box::new(|_| {}));
    let unwound = thread::spawn(|| panic!()).join().is_err();
    println!("{} {unwound} {:?}", squares.values().sum::<u64>(), fs::copy("input.txt", "copy.txt"));
    println!("{:?} {}", fs::remove_dir_all("folder"), thread::available_parallelism().is_ok());
}
