package tlsbatch

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/testenv"
)

// The handler writes no more until the client has its first bytes, so a batch that waited to fill would hang.
func TestResponsesArriveWhole(t *testing.T) {
	content := make([]byte, 1<<20+3)
	rand.NewChaCha8([32]byte{}).Read(content)
	for _, useHTTP2 := range []bool{false, true} {
		received := make(chan struct{})
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			defer Writes(r.Context())()
			if _, ok := r.Context().Value(contextKey{}).(*conn); !ok {
				t.Error("nothing is batched")
			}
			w.Write(content[:10])
			w.(http.Flusher).Flush()
			<-received
			w.Write(content[10:])
		}))
		server.Listener = Listener{Listener: server.Listener}
		server.Config.ConnContext = ConnContext
		server.EnableHTTP2 = useHTTP2
		server.StartTLS()

		resp, err := server.Client().Get(server.URL)
		close(received)
		testenv.Check(t, err)
		if got, err := io.ReadAll(resp.Body); err != nil || !bytes.Equal(got, content) {
			t.Errorf("%s: %d bytes, %v", resp.Proto, len(got), err)
		}
		resp.Body.Close()
		server.Close()
	}
}

// A recorder is a connection that notes the size of each write.
type recorder struct {
	net.Conn
	sizes []int
	err   error
}

func (r *recorder) Write(p []byte) (int, error) {
	r.sizes = append(r.sizes, len(p))
	return len(p), r.err
}

// batchOver returns a connection over r, and the context of a request on it.
func batchOver(r *recorder) (*conn, context.Context) {
	c := &conn{Conn: r}
	c.flushTimer = time.AfterFunc(maxDelay, c.flushPartial)
	return c, context.WithValue(context.Background(), contextKey{}, c)
}

func TestWhenABatchIsWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		socket := &recorder{}
		c, ctx := batchOver(socket)
		c.Write(make([]byte, 1)) // No response has asked for batching.

		done := Writes(ctx)
		for range 4 {
			c.Write(make([]byte, batchSize/4))
		}
		c.Write(make([]byte, 2))
		c.Write(make([]byte, 3))
		time.Sleep(2 * maxDelay)
		c.Write(make([]byte, 7))
		done()

		if want := []int{1, batchSize, 5, 7}; !slices.Equal(socket.sizes, want) {
			t.Errorf("the writes have %v bytes, want %v", socket.sizes, want)
		}
	})
}

func TestNothingIsWrittenAfterALostBatch(t *testing.T) {
	socket := &recorder{err: io.ErrClosedPipe}
	c, ctx := batchOver(socket)
	done := Writes(ctx)
	c.Write([]byte("lost"))
	done()

	_, err := c.Write([]byte("next"))
	if !errors.Is(err, io.ErrClosedPipe) || len(socket.sizes) != 1 {
		t.Errorf("got %v, after writes of %v bytes", err, socket.sizes)
	}
}
