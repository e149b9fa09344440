// Package e2e tests the peer program as operators run it: real processes, files and
// sockets, on loopback. It has no code but its tests. TOMBOLA_LONG=1 adds the long forms.
package e2e
