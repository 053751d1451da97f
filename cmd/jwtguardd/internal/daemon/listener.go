package daemon

import (
	"net"
	"sync"
)

// limitListener keeps at most a number of connections open; further ones wait in the
// kernel's backlog. netutil.LimitListener would hide their CloseWrite, without which
// net/http's refusal of an oversized request takes half a second and ends in a reset.
type limitListener struct {
	*net.TCPListener
	places chan struct{}
	closed chan struct{}
	once   sync.Once
}

func limitConnections(listener *net.TCPListener, n int) net.Listener {
	return &limitListener{TCPListener: listener, places: make(chan struct{}, n), closed: make(chan struct{})}
}

func (l *limitListener) Accept() (net.Conn, error) {
	select {
	case l.places <- struct{}{}:
	case <-l.closed:
		return nil, net.ErrClosed
	}
	release := func() { <-l.places }
	conn, err := l.AcceptTCP()
	if err != nil {
		release()
		return nil, err
	}
	return &limitedConn{conn, sync.OnceFunc(release)}, nil
}

func (l *limitListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return l.TCPListener.Close()
}

type limitedConn struct {
	*net.TCPConn
	release func()
}

func (c *limitedConn) Close() error {
	defer c.release()
	return c.TCPConn.Close()
}
