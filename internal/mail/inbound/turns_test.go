package inbound

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestSendersWithManySlowMessagesDelayAnotherByOneTurn(t *testing.T) {
	const slowTurn = 10 * time.Second
	synctest.Test(t, func(t *testing.T) {
		listener := newTurns()
		ctx, cancel := context.WithTimeout(t.Context(), maxTurnWait)
		defer cancel()
		for _, sender := range slices.Repeat([]string{"first", "second"}, 50) {
			go func() {
				if listener.take(ctx, sender) != nil {
					return
				}
				time.Sleep(slowTurn)
				listener.release(sender)
			}()
		}
		synctest.Wait()
		if len(listener.slots) != complexAtOnce {
			t.Errorf("%d turns are taken", len(listener.slots))
		}

		start := time.Now()
		if err := listener.take(ctx, "other"); err != nil {
			t.Fatal(err)
		}
		if waited := time.Since(start); waited != slowTurn {
			t.Errorf("the other sender waited for %v", waited)
		}
		listener.release("other")

		time.Sleep(maxTurnWait + slowTurn)
		synctest.Wait() // A sleep alone does not order this read after the senders' writes.
		if len(listener.slots) > 0 || len(listener.busy) > 0 {
			t.Errorf("%d turns and %d senders are left", len(listener.slots), len(listener.busy))
		}
	})
}
