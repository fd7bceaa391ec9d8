package pages

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
)

// A Refusal is an error in words for whoever made a request.
type Refusal struct {
	Status int
	Text   string
}

func (r *Refusal) Error() string { return r.Text }

// Refuse returns a [*Refusal].
func Refuse(status int, format string, args ...any) error {
	return &Refusal{status, fmt.Sprintf(format, args...)}
}

// WriteJSON answers with a value.
func WriteJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // fails only if the client has gone
}

// ReadJSON refuses a body that is not like example.
func ReadJSON(w http.ResponseWriter, r *http.Request, value any, example string) error {
	if json.NewDecoder(http.MaxBytesReader(w, r.Body, 64<<10)).Decode(value) != nil {
		return Refuse(http.StatusBadRequest, "send JSON like %s, of at most 64 KiB", example)
	}
	return nil
}

// Fail answers a script or a program with {"error": "A sentence."}. What is no [*Refusal] is
// our fault, and goes to the log alone.
func Fail(w http.ResponseWriter, log *slog.Logger, err error) {
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok {
		log.Error("cannot answer a request", "error", err)
		refusal = &Refusal{http.StatusServiceUnavailable, "the server cannot do this just now: try again in a few minutes"}
	}
	WriteJSON(w, refusal.Status, map[string]string{"error": strings.ToUpper(refusal.Text[:1]) + strings.TrimSuffix(refusal.Text[1:], ".") + "."})
}
