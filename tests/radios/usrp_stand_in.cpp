// A SoapySDR module that behaves as SoapyUHD does on a USRP B200, with files for an antenna: driver=usrp_stand_in.
//
//   c++ -O2 -shared -fPIC usrp_stand_in.cpp -o usrp_stand_in.so -lSoapySDR
//
// It coerces rates and gains, stamps reads with the time, takes short writes, acknowledges bursts, and loses what is
// still in its buffer when the stream closes. These device arguments steer it:
//
//   tx_file, rx_file   cf32 that left the antenna, and that the antenna hears; silence follows the latter's end
//   log                receives a line for each setting and each end of a burst
//   overflow_at        the sample at which 30,000 are lost, with an overflow
//   needs_restart      if present, nothing comes after that overflow until the stream is started again (UHD 4.0)
//   underflow_at       the sample at which 5,000 zeros go out, with an underflow
//   stall_at           the sample from which every call times out
//   hang_at            the sample from which a call never returns
//   paced              if present, samples move in real time and real underflows happen; otherwise the host sets the pace
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <deque>
#include <fstream>
#include <map>
#include <thread>

namespace {

using Sample = std::complex<float>;
using Clock = std::chrono::steady_clock;
using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;

constexpr double MASTER_CLOCK_HZ = 200e6;
constexpr long MTU = 2040, BUFFERED = 256 * MTU, OVERFLOW_LOSS = 30000, UNDERFLOW_ZEROS = 5000;

class UsrpStandIn : public SoapySDR::Device {
public:
    explicit UsrpStandIn(const Kwargs &arguments) : arguments(arguments), log(text("log"), std::ios::app) {}

    std::string getDriverKey() const override { return "b200"; }
    size_t getNumChannels(int) const override { return 1; }
    bool hasHardwareTime(const std::string &) const override { return true; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        return fullScale = 32768, SOAPY_SDR_CS16;
    }

    Names listClockSources() const override { return {"internal", "external", "gpsdo"}; }
    void setClockSource(const std::string &source) override { log << "clock " << source << std::endl; }
    Names listAntennas(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX ? Names{"TX/RX", "RX2"} : Names{"TX/RX"};
    }
    void setAntenna(int, size_t, const std::string &name) override { log << "antenna " << name << std::endl; }

    Names listGains(int, size_t) const override { return {text("type") == "x300" ? "PGA0" : "PGA"}; }
    Range getGainRange(int direction, size_t, const std::string &) const override {
        return direction == SOAPY_SDR_RX ? Range(0, 76, 1) : Range(0, 89.75, 0.25);
    }
    void setGain(int, size_t, const std::string &, double db) override { set("gain", db); }
    double getGain(int, size_t, const std::string &) const override { return settings.at("gain"); }

    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    RangeList getFrequencyRange(int, size_t) const override { return {Range(50e6, 6e9)}; }
    void setFrequency(int, size_t, double hz, const Kwargs &tuning) override {
        set("frequency", hz), set("lo_offset", tuning.count("OFFSET") ? std::stod(tuning.at("OFFSET")) : 0);
    }
    double getFrequency(int, size_t) const override { return settings.at("frequency"); }

    RangeList getSampleRateRange(int, size_t) const override { return {Range(200e3, 50e6)}; }
    void setSampleRate(int, size_t, double hz) override { set("rate", MASTER_CLOCK_HZ / std::round(MASTER_CLOCK_HZ / hz)); }
    double getSampleRate(int, size_t) const override { return settings.at("rate"); }
    RangeList getBandwidthRange(int, size_t) const override { return {Range(200e3, 56e6)}; }
    void setBandwidth(int, size_t, double hz) override { set("bandwidth", hz); }
    double getBandwidth(int, size_t) const override { return settings.at("bandwidth"); }

    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &, const Kwargs &) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the stand-in takes only CF32");
        if (direction == SOAPY_SDR_TX) transmitted.open(text("tx_file"), std::ios::binary);
        else heard.open(text("rx_file"), std::ios::binary);
        return reinterpret_cast<Stream *>(this);
    }
    void closeStream(Stream *) override { log << "close" << std::endl; }
    size_t getStreamMTU(Stream *) const override { return MTU; }
    int activateStream(Stream *, int, long long, size_t) override { return waitsForRestart = false, restartClock(), 0; }
    int deactivateStream(Stream *, int, long long) override { return 0; }

    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs, long timeoutUs) override {
        if (isStuck(timeoutUs)) return SOAPY_SDR_TIMEOUT;
        if (happensOnce("overflow_at")) {
            heard.ignore(OVERFLOW_LOSS * sizeof(Sample));
            position += OVERFLOW_LOSS, waitsForRestart = arguments.count("needs_restart");
            return SOAPY_SDR_OVERFLOW;
        }
        const long count = std::min<long>(wanted, MTU);
        std::fill_n(static_cast<Sample *>(buffers[0]), count, Sample());
        heard.read(static_cast<char *>(buffers[0]), count * sizeof(Sample));
        flags = SOAPY_SDR_HAS_TIME, timeNs = std::llround(position * 1e9 / settings["rate"]);
        position += count;
        if (arguments.count("paced")) std::this_thread::sleep_until(timeOf(position));
        else if (!heard) std::this_thread::sleep_for(std::chrono::milliseconds(2));
        return count;
    }

    int writeStream(Stream *, const void *const *buffers, size_t offered, int &flags, long long, long timeoutUs) override {
        if (isStuck(timeoutUs)) return SOAPY_SDR_TIMEOUT;
        const bool isLate = arguments.count("paced") && inBurst && Clock::now() > timeOf(position);
        if (happensOnce("underflow_at") || isLate) {
            buffered.insert(buffered.end(), UNDERFLOW_ZEROS, Sample());
            reports.push_back(SOAPY_SDR_UNDERFLOW);
        }
        if (isLate || !inBurst) restartClock();
        if (arguments.count("paced")) std::this_thread::sleep_until(timeOf(position - BUFFERED));
        // Two writes in three are short, and a short one does not end its burst.
        const long count = ++writes % 3 ? (offered + 1) / 2 : offered;
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        buffered.insert(buffered.end(), samples, samples + count);
        position += count, inBurst = size_t(count) < offered || !(flags & SOAPY_SDR_END_BURST);
        if (!inBurst) log << "end_burst" << std::endl, reports.push_back(0);
        if (buffered.size() > 2 * BUFFERED) radiate(BUFFERED);
        return count;
    }

    int readStreamStatus(Stream *, size_t &, int &flags, long long &, long timeoutUs) override {
        // An acknowledgement takes time, so only a caller who waits gets one.
        if (isStuck(timeoutUs) || reports.empty() || (reports.front() == 0 && timeoutUs == 0)) return SOAPY_SDR_TIMEOUT;
        const int report = reports.front();
        reports.pop_front();
        if (report == 0) radiate(buffered.size()), flags = SOAPY_SDR_END_BURST;
        return report;
    }

private:
    std::string text(const std::string &key) const { return arguments.count(key) ? arguments.at(key) : ""; }
    bool hasReached(const std::string &key) const { return arguments.count(key) && position >= std::stol(text(key)); }
    bool happensOnce(const std::string &key) { return hasReached(key) && arguments.erase(key); }
    void set(const std::string &name, double value) { log << name << ' ' << std::llround(settings[name] = value) << std::endl; }
    void restartClock() { started = Clock::now(), startPosition = position; }

    Clock::time_point timeOf(long sample) {
        return started + std::chrono::nanoseconds(std::llround((sample - startPosition) * 1e9 / settings["rate"]));
    }

    bool isStuck(long timeoutUs) {
        if (hasReached("hang_at")) std::this_thread::sleep_for(std::chrono::hours(1));
        if (!hasReached("stall_at") && !waitsForRestart) return false;
        std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
        return true;
    }

    void radiate(size_t count) {
        transmitted.write(reinterpret_cast<const char *>(buffered.data()), count * sizeof(Sample)).flush();
        buffered.erase(buffered.begin(), buffered.begin() + count);
    }

    Kwargs arguments;
    std::ofstream log, transmitted;
    std::ifstream heard;
    std::map<std::string, double> settings;
    std::vector<Sample> buffered;
    std::deque<int> reports;
    Clock::time_point started;
    long position = 0, startPosition = 0, writes = 0;
    bool inBurst = false, waitsForRestart = false;
};

SoapySDR::KwargsList find(const Kwargs &arguments) {
    Kwargs found = arguments;
    found["label"] = "USRP stand-in";
    return {found};
}

SoapySDR::Device *make(const Kwargs &arguments) { return new UsrpStandIn(arguments); }

const SoapySDR::Registry registration("usrp_stand_in", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
