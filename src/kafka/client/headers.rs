//! Reads a record's headers from librdkafka itself.
//!
//! The crate's own way panics on a name that is no UTF-8. Any producer can send one, and the sink would meet it
//! again at each start.

use std::ffi::CStr;
use std::{ptr, slice};

use rdkafka::bindings::{rd_kafka_header_get_all, rd_kafka_message_headers};
use rdkafka::message::BorrowedMessage;
use rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR as FOUND;

/// The record's headers. In a name, bytes that are not UTF-8 become U+FFFD. A null value is empty.
pub fn headers_of(message: &BorrowedMessage<'_>) -> Vec<(String, Vec<u8>)> {
    let mut list = ptr::null_mut();
    // SAFETY: the message is alive, and it owns the list.
    if unsafe { rd_kafka_message_headers(message.ptr(), &mut list) } != FOUND {
        return Vec::new();
    }
    let header = |index| {
        let (mut name, mut value, mut length) = (ptr::null(), ptr::null(), 0);
        // SAFETY: where it finds a header, the name ends in a zero, and the value is null or has `length` bytes.
        // Both belong to the list, and are copied here.
        unsafe {
            (rd_kafka_header_get_all(list, index, &mut name, &mut value, &mut length) == FOUND).then(|| {
                let bytes = if value.is_null() { &[] } else { slice::from_raw_parts(value.cast(), length) };
                (CStr::from_ptr(name).to_string_lossy().into_owned(), bytes.to_vec())
            })
        }
    };
    (0..).map_while(header).collect()
}
