package daemon

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// withClients returns a listener for one connection, which n clients have dialled.
func withClients(t *testing.T, n int) (net.Listener, []net.Conn) {
	listener := limitConnections(must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})), 1)
	t.Cleanup(func() { listener.Close() })
	var clients []net.Conn
	for range n {
		client := must(net.Dial("tcp", listener.Addr().String()))
		t.Cleanup(func() { client.Close() })
		clients = append(clients, client)
	}
	return listener, clients
}

func TestAConnectionCanBeHalfClosed(t *testing.T) {
	listener, clients := withClients(t, 1)
	conn := must(listener.Accept())
	defer conn.Close()
	half, ok := conn.(interface{ CloseWrite() error })
	if !ok {
		t.Fatal("net/http will find no CloseWrite")
	}
	if err := errors.Join(half.CloseWrite(), clients[0].SetDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	if _, err := clients[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the client read %v, want EOF", err)
	}
}

func TestConnectionsPastTheLimitWait(t *testing.T) {
	listener, _ := withClients(t, 3)
	first := must(listener.Accept())
	first.Close()
	second := must(listener.Accept())
	defer second.Close()
	first.Close() // frees no further place

	third := make(chan error, 1)
	go func() {
		_, err := listener.Accept()
		third <- err
	}()
	select {
	case err := <-third:
		t.Fatalf("Accept returned past the limit, with %v", err)
	case <-time.After(50 * time.Millisecond):
	}
	listener.Close()
	if err := <-third; !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close, Accept returned %v", err)
	}
}
