"""What our OPC UA client and servers share, and every use of asyncua's internals."""
