package tlsbatch

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestAnswersArriveWholeThoughTheClientMustHearBeforeMoreIsWritten(t *testing.T) {
	content := make([]byte, 1<<20+3)
	rand.NewChaCha8([32]byte{}).Read(content)
	for _, h2 := range []bool{false, true} {
		heard := make(chan struct{})
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			defer Writes(r.Context())()
			if _, gathers := r.Context().Value(contextKey{}).(*conn); !gathers {
				t.Error("nothing is gathered")
			}
			w.Write(content[:10])
			w.(http.Flusher).Flush()
			<-heard
			w.Write(content[10:])
		}))
		server.Listener, server.Config.ConnContext, server.EnableHTTP2 = Listener{server.Listener}, ConnContext, h2
		server.StartTLS()
		resp, err := server.Client().Get(server.URL)
		if close(heard); err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(resp.Body); err != nil || !bytes.Equal(got, content) {
			t.Errorf("%s: %d bytes, %v", resp.Proto, len(got), err)
		}
		resp.Body.Close()
		server.Close()
	}
}
