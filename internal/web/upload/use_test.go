package upload

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/storage"
)

// answerTo returns the answer to an order, which is the given one if the order is carried out.
func (p testPool) answerTo(order Order, answer string) (string, error) {
	w := httptest.NewRecorder()
	hungUp, cancel := context.WithCancel(p.t.Context())
	cancel()
	r := httptest.NewRequestWithContext(hungUp, http.MethodPost, "/", nil)
	err := p.Use(w, r, order, func(ctx context.Context, _ storage.File) (any, error) { return answer, ctx.Err() })
	return strings.Trim(w.Body.String(), "\"\n"), err
}

func TestASecondTryGetsTheFirstAnswer(t *testing.T) {
	p := newTestPool(t)
	order := Order{Scope: "a", Upload: p.upload(sound), Request: "to Bob"}
	for _, answer := range []string{"first", "second"} {
		if got, err := p.answerTo(order, answer); got != "first" || err != nil {
			t.Errorf("the %s try: got %q, %v", answer, got, err)
		}
	}
	for _, other := range []Order{
		{Scope: "b", Upload: order.Upload, Request: order.Request},
		{Scope: "a", Upload: order.Upload, Request: "to Claire"},
	} {
		if got, err := p.answerTo(other, "other"); !errors.Is(err, storage.ErrUnknownTransfer) {
			t.Errorf("%+v: got %q, %v", other, got, err)
		}
	}
}

func TestAnswersPushOutOnlyOlderAnswers(t *testing.T) {
	p := newTestPool(t)
	waiting := p.upload(sound)
	var orders []Order
	for range 17 {
		order := Order{Scope: "a", Upload: p.upload(sound)}
		_, err := p.answerTo(order, "first")
		testenv.Check(t, err)
		orders = append(orders, order)
	}
	if _, err := p.answerTo(orders[0], "second"); !errors.Is(err, storage.ErrUnknownTransfer) {
		t.Errorf("the oldest answer: %v", err)
	}
	if got, err := p.answerTo(orders[1], "second"); got != "first" {
		t.Errorf("the next answer: got %q, %v", got, err)
	}
	testenv.Check(t, p.use("a", waiting, accept))
}

// A deadlineRecorder notes the latest deadline for the answer.
type deadlineRecorder struct {
	http.ResponseWriter
	deadline time.Time
}

func (d *deadlineRecorder) SetWriteDeadline(deadline time.Time) error {
	d.deadline = deadline
	return nil
}

func TestTheAnswerMayWaitForALongScan(t *testing.T) {
	p := newTestPool(t)
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader("a whole file"))
	whole := &deadlineRecorder{ResponseWriter: httptest.NewRecorder()}
	_, err := io.Copy(io.Discard, Body(whole, r))
	testenv.Check(t, err)
	resumed := &deadlineRecorder{ResponseWriter: httptest.NewRecorder()}
	order := Order{Scope: "a", Upload: p.upload(sound)}
	testenv.Check(t, p.Use(resumed, r, order, func(context.Context, storage.File) (any, error) { return "", nil }))

	if time.Until(whole.deadline) < 30*time.Minute || time.Until(resumed.deadline) < 30*time.Minute {
		t.Errorf("the deadlines are %v and %v", whole.deadline, resumed.deadline)
	}
}
