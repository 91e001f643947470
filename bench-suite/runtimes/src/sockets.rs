//! Two threads at the ends of a socket.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::messages::both;

fn tcp_pair() -> io::Result<(TcpStream, TcpStream)> {
    let listener: TcpListener = TcpListener::bind("127.0.0.1:0")?;
    let client: TcpStream = TcpStream::connect(listener.local_addr()?)?;
    let server: TcpStream = listener.accept()?.0;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    Ok((client, server))
}

fn replies<S: Read + Write + Send>((mut client, mut server): (S, S), requests: usize) {
    let serve = move || {
        let mut message: [u8; 64] = [0; _];
        while server.read_exact(&mut message).is_ok() {
            server.write_all(&message).unwrap();
        }
    };
    both(serve, move || {
        let mut message: [u8; 64] = [0; _];
        for _ in 0..requests {
            client.write_all(&message).unwrap();
            client.read_exact(&mut message).unwrap();
        }
    });
}

pub(crate) fn tcp_replies(requests: usize) {
    replies(tcp_pair().unwrap(), requests);
}

pub(crate) fn unix_replies(requests: usize) {
    cfg_select! {
        unix => replies(std::os::unix::net::UnixStream::pair().unwrap(), requests),
        _ => panic!("{requests} requests need Unix sockets"),
    }
}

pub(crate) fn tcp_bulk(blocks: usize) {
    let (mut sender, mut receiver): (TcpStream, TcpStream) = tcp_pair().unwrap();
    both(
        move || (0..blocks).for_each(|_| sender.write_all(&[1; 16 << 10]).unwrap()),
        || _ = io::copy(&mut receiver, &mut io::sink()).unwrap(),
    );
}
