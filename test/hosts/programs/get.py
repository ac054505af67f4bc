"""Prints the replies to GETs, verified as strictly as Python 3.13 does by default. It can reach only loopback."""
import ssl
import sys
import urllib.request


def only_loopback(event, arguments):
    if event == "socket.getaddrinfo" and arguments[0] != "127.0.0.1":
        raise PermissionError(f"{arguments[0]} is not loopback")


sys.addaudithook(only_loopback)
context = ssl.create_default_context()
context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
for url in sys.argv[1:]:
    print(urllib.request.urlopen(url, context=context).read().decode(), end="")
