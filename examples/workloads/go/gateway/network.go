package main

import (
	"context"
	"net"
	"net/http"
	"sync"

	"workloads/harness"
)

// A network joins servers by pipes in memory. With the host's sockets, runs would not repeat.
type network struct {
	transport *http.Transport
	listeners sync.Map
}

type listener struct {
	waiting chan net.Conn
	server  *http.Server
}

func newNetwork() *network {
	n := &network{}
	n.transport = &http.Transport{DialContext: func(_ context.Context, _, address string) (net.Conn, error) {
		found, isKnown := n.listeners.Load(address)
		harness.Check(isKnown, "nothing listens at "+address)
		near, far := net.Pipe()
		found.(*listener).waiting <- far
		return near, nil
	}}
	return n
}

func (n *network) serve(host string, handler http.Handler) {
	own := &listener{make(chan net.Conn), &http.Server{Handler: handler}}
	n.listeners.Store(host+":80", own)
	go own.server.Serve(own)
}

func (n *network) down() {
	n.transport.CloseIdleConnections()
	n.listeners.Range(func(_, own any) bool {
		harness.Must(own.(*listener).server.Close())
		return true
	})
}

func (l *listener) Accept() (net.Conn, error) {
	if connection, isOpen := <-l.waiting; isOpen {
		return connection, nil
	}
	return nil, net.ErrClosed
}

func (l *listener) Close() error {
	close(l.waiting)
	return nil
}

func (l *listener) Addr() net.Addr { return &net.UnixAddr{} }
