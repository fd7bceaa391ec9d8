package pages

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
)

// maxJSON is the largest body that ReadJSON takes, in bytes.
const maxJSON = 64 << 10

// A Refusal is an error whose text is meant for whoever made the request.
type Refusal struct {
	Status int
	Text   string
}

func (r *Refusal) Error() string {
	return r.Text
}

// Refuse returns a [*Refusal].
func Refuse(status int, format string, args ...any) error {
	return &Refusal{Status: status, Text: fmt.Sprintf(format, args...)}
}

// WriteJSON answers with a value.
func WriteJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // fails only if the client has gone
}

// ReadJSON decodes a request's body into value. If it cannot, it returns a [*Refusal] that shows
// the example.
func ReadJSON(w http.ResponseWriter, r *http.Request, value any, example string) error {
	body := http.MaxBytesReader(w, r.Body, maxJSON)
	if err := json.NewDecoder(body).Decode(value); err != nil {
		return Refuse(http.StatusBadRequest, "send JSON like %s, of at most %d KiB", example, maxJSON>>10)
	}
	return nil
}

// Fail answers a script or a program with {"error": "A sentence."}. An error that is not a
// [*Refusal] is our own fault, and its text goes only to the log.
func Fail(w http.ResponseWriter, log *slog.Logger, err error) {
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok {
		log.Error("cannot answer a request", "error", err)
		refusal = &Refusal{
			Status: http.StatusServiceUnavailable,
			Text:   "the server cannot do this just now: try again in a few minutes",
		}
	}
	WriteJSON(w, refusal.Status, map[string]string{"error": sentence(refusal.Text)})
}

// sentence gives a text a capital and a full stop. The text must start with an ASCII character.
func sentence(text string) string {
	return strings.ToUpper(text[:1]) + strings.TrimSuffix(text[1:], ".") + "."
}
