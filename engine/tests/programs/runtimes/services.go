// Keeps the collector busy on several goroutines, and uses timers, a file, a signal and a loopback connection.
package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func churn(hash uint64, results chan<- uint64) {
	recent := map[uint64][]uint64{}
	for step := 0; step < 40000; step++ {
		hash = hash*6364136223846793005 + 1442695040888963407
		if old := recent[hash>>54]; old != nil {
			hash += old[0] >> 40
		}
		recent[hash>>54] = append(make([]uint64, 0, 32), hash)
	}
	results <- hash
}

func main() {
	results, sum := make(chan uint64), uint64(0)
	for seed := uint64(1); seed <= 3; seed++ {
		seed := seed
		time.AfterFunc(time.Millisecond, func() { churn(seed, results) })
	}
	for count := 0; count < 3; count++ {
		sum += <-results
	}
	fmt.Println(sum)

	listener, _ := net.Listen("tcp", "127.0.0.1:0")
	go func() {
		connection, _ := listener.Accept()
		text, _ := os.ReadFile("input.txt")
		connection.Write(text)
		connection.Close()
	}()
	connection, _ := net.Dial("tcp", listener.Addr().String())
	fmt.Println(io.Copy(io.Discard, connection))

	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGUSR1)
	syscall.Kill(os.Getpid(), syscall.SIGUSR1)
	fmt.Println(<-signals)
}
