#!/bin/sh
# Some hosts unpack a bundle without its exec bits. /bin/sh needs none to run this, and this puts the program's back.
program="${0%/*}/bc-mcp-proxy"
[ -x "$program" ] || /bin/chmod u+x "$program"
exec "$program" "$@"
