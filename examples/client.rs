//! Stores an object in a running `planaria cluster`, reads it back and deletes it.

use planaria::{Client, ClientOptions, Error, PutOptions};

fn main() -> Result<(), Error> {
    let client = Client::new(&ClientOptions::default())?;
    client.put("example", &b"hello\n"[..], None, &PutOptions::default())?;
    let (_size, chunks) = client.get("example")?;
    for chunk in chunks {
        print!("{}", String::from_utf8_lossy(&chunk?));
    }
    client.remove("example")
}
