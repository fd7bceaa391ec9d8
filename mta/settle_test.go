package mta

import (
	"fmt"
	"testing"
	"time"

	"cmmail/internal/app/config"
)

func TestRetrySchedule(t *testing.T) {
	d := config.Delivery{RetryMin: config.Duration(5 * time.Minute), GiveUp: config.Duration(4 * time.Hour)}
	var minutes []float64
	for age := time.Duration(0); age < d.GiveUp.Std(); {
		age += retryDelay(d, age)
		minutes = append(minutes, age.Minutes())
	}
	if got := fmt.Sprint(minutes); got != "[5 10 20 40 80 140 200 240]" {
		t.Errorf("tries at minutes %s", got)
	}
}
