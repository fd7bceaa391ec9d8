package config

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestDNSErrorsNameTheConfiguredResolver(t *testing.T) {
	server := testenv.FreeAddress()
	cfg := &Config{Delivery: Delivery{Resolver: Address(server)}}
	ctx := t.Context()
	const name = "far.test."

	failures := map[string]error{}
	_, failures["MX"] = cfg.Resolver().LookupMX(ctx, name)
	_, failures["TXT"] = cfg.Resolver().LookupTXT(ctx, name)
	_, failures["host"] = cfg.Resolver().LookupHost(ctx, name)
	_, failures["IP"] = cfg.Resolver().LookupNetIP(ctx, "ip", name)
	_, failures["dial"] = cfg.Dial(ctx, "tcp", name+":25")
	for kind, err := range failures {
		_, isDNSError := errors.AsType[*net.DNSError](err)
		if !isDNSError || !strings.Contains(fmt.Sprint(err), name+" on "+server+" (delivery.resolver): ") {
			t.Errorf("%s: got %v", kind, err)
		}
	}
}
