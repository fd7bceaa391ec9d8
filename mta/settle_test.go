package mta

import (
	"fmt"
	"testing"
	"time"

	"cmmail/internal/config"
)

func TestRetrySchedule(t *testing.T) {
	d := config.Delivery{RetryMin: config.Duration(5 * time.Minute), RetryMax: config.Duration(time.Hour), GiveUp: config.Duration(4 * time.Hour)}
	var minutes []float64
	for age := time.Duration(0); age < d.GiveUp.Std(); {
		age += retryDelay(d, age, false)
		minutes = append(minutes, age.Minutes())
	}
	if got := fmt.Sprint(minutes); got != "[5 10 20 40 80 140 200 240]" {
		t.Errorf("tries at minutes %s", got)
	}
	if first, later := retryDelay(d, 0, true), retryDelay(d, time.Minute, true); first != time.Second || later != 15*time.Second {
		t.Errorf("with our own hop down: %v, then %v", first, later)
	}
}
