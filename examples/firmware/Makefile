# make -s run | onebit decode pretrained:ecg-2 - --packets -o signal.csv
#
# MODEL    a SAR or a paced model, a tracker, or a model with --matrix sign or int8
# SIGNAL   a recording to send instead of the built-in signal, and its CHANNEL, or several as 0,1,2
# CHANNELS of the built-in signal
# ENCODER  a folder with MODEL's C export, if you have made one already
# MAIN     main.c for an ADC, or "paced.c analog.c" for a comparator, a DAC and a timer, which is
#          the default for one paced channel. A SAR model takes "sar.c held.c" for a comparator.
# OPTIONS  for the compiler: with a SAR model, -DADC for an ADC, or -DBITS_A_SAMPLE=1
MODEL ?= pretrained:ecg-2
PYTHON ?= python3
BUILD ?= build
CHANNELS ?= 1
# Names of files reach the commands as they are, even with a $ in them.
override MODEL := $(value MODEL)
override SIGNAL := $(value SIGNAL)
override CHANNEL := $(value CHANNEL)
export MODEL SIGNAL CHANNEL

CC = arm-none-eabi-gcc
CFLAGS = -mcpu=cortex-m0 -mthumb -Os -std=c99 -ffreestanding -Wall -Wextra -pedantic -Wconversion -Werror
QEMU = qemu-system-arm -M microbit -display none -monitor none -serial stdio -no-reboot
FOLDER = $(or $(ENCODER),$(BUILD)/encoder)
HAS = grep -q $(1) "$(FOLDER)/onebit_encoder.h"
COUNT = $(if $(SIGNAL),$$(cat "$(BUILD)/channels"),$(CHANNELS))
MAIN ?= $$(if $(call HAS,onebit_flush); then echo sar.c held.c; \
	elif $(call HAS,TICKS_PER_SAMPLE) && [ $(COUNT) = 1 ]; then echo paced.c analog.c; \
	else echo main.c; fi)

.PHONY: firmware run clean

# Always built anew, for make cannot tell that MODEL or SIGNAL now names another file.
# Standard output is kept for the packets.
firmware:
	mkdir -p "$(BUILD)"
ifndef ENCODER
	"$(PYTHON)" -m keras_onebit export "$$MODEL" --format c -o "$(FOLDER)" --overwrite >&2
endif
ifdef SIGNAL
	"$(PYTHON)" to_counts.py "$$MODEL" "$$SIGNAL" "$(BUILD)/signal.i16" $${CHANNEL:+"$$CHANNEL"} \
		>"$(BUILD)/channels"
endif
	$(CC) $(CFLAGS) $(OPTIONS) -c "$(FOLDER)/onebit_encoder.c" -o "$(BUILD)/encoder.o"
	$(CC) $(CFLAGS) $(OPTIONS) -I"$(FOLDER)" $(if $(SIGNAL),-DSIGNAL='"$(BUILD)/signal.i16"') -nostdlib \
		-DCHANNELS=$(COUNT) -T board.ld $(MAIN) signal.c board.c "$(BUILD)/encoder.o" -o "$(BUILD)/firmware.elf"
	arm-none-eabi-size "$(BUILD)/encoder.o" "$(BUILD)/firmware.elf" >&2

run: firmware
	$(QEMU) $(QEMU_FLAGS) -kernel "$(BUILD)/firmware.elf" </dev/null

clean:
	rm -rf build
