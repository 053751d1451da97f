package gateway

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"
)

// stream replaces the server's deadlines, which cover a whole request, with one for
// each read and write. A quiet event stream lives on; a stalled client does not.
type stream struct {
	http.ResponseWriter
	control *http.ResponseController
	timeout time.Duration

	mu       sync.Mutex
	finished bool // the transport may read the body after the handler has returned
}

// newStream ignores the errors of setting deadlines, here and below: a writer
// that cannot set them has none to lift.
func newStream(w http.ResponseWriter, timeout time.Duration) *stream {
	s := &stream{ResponseWriter: w, control: http.NewResponseController(w), timeout: timeout}
	_ = s.control.SetWriteDeadline(time.Time{})
	return s
}

func (s *stream) deadline() time.Time {
	if s.timeout == 0 {
		return time.Time{}
	}
	return time.Now().Add(s.timeout)
}

// Write lifts the deadline afterwards, because in HTTP/2 one ends even an idle stream.
func (s *stream) Write(data []byte) (int, error) {
	_ = s.control.SetWriteDeadline(s.deadline())
	defer func() { _ = s.control.SetWriteDeadline(time.Time{}) }()
	return s.ResponseWriter.Write(data)
}

func (s *stream) Flush() {
	_ = s.control.SetWriteDeadline(s.deadline())
	_ = s.control.Flush() // the next write reports a failure
	_ = s.control.SetWriteDeadline(time.Time{})
}

// Unwrap lets the proxy hijack the connection, which clears its deadlines.
func (s *stream) Unwrap() http.ResponseWriter { return s.ResponseWriter }

// finish sets the deadline for what the server has yet to flush.
func (s *stream) finish() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finished = true
	_ = s.control.SetWriteDeadline(s.deadline())
}

func (s *stream) setReadDeadline(deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.finished {
		_ = s.control.SetReadDeadline(deadline)
	}
}

func (s *stream) body(body io.ReadCloser) io.ReadCloser {
	s.setReadDeadline(s.deadline())
	return &streamBody{ReadCloser: body, stream: s}
}

type streamBody struct {
	io.ReadCloser
	stream *stream
}

func (b *streamBody) Read(into []byte) (int, error) {
	b.stream.setReadDeadline(b.stream.deadline())
	n, err := b.ReadCloser.Read(into)
	if errors.Is(err, io.EOF) {
		// net/http now watches the connection, and a deadline would cancel the request.
		b.stream.setReadDeadline(time.Time{})
	} else if err != nil {
		err = fmt.Errorf("%w (%w)", errBrokenBody, err)
	}
	return n, err
}
