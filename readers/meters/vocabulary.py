"""The words of meter exports, without case or accents. A `*` stands for the rest of a compound."""

WORDS = {
    "other": """
        costs *cost costo coste cout price* *preis* prijs prix prezzo precio preco *pris hinta *kosten kostnad*
        betrag bedrag montant importe importo amount_due charges eur euro euros gbp usd aud chf sek nok dkk pence
        cent cents ct bill spend revenue credit temp temperat* *temperatur lampotila humidity irradian* weather wind
        voltage volt volts spannung spanning tension* tensione current amps ampere stromstarke frequen* hz pf cos
        cosphi factor reactiv* reattiv* reactief *blind* reaktiv* apparent* schein* kvarh kvar varh var mvarh kvah
        kva va inductiv* capacitiv* induttiva capacitief inductief gas gaz water wasser m3 therm therms co2 carbon
        emission* capacity kwp postcode zip plz lat lon latitude longitude percent pct soc batter* batteri* akku
        speicher* accu selfuse eigenverbrauch direktverbrauch autocons* zelfverbruik forecast* prognos* predicted
        min max minimum maximum multiplier weekday dow week intensity unnamed row *grenze limit
        gasverbr* gasbezug* gaszahler* gasmeter* erdgas* aardgas* *wasserverbr* waterverbr* fernwarme* fjernvarme*
        fjarrvarme* kaukolam* stadswarmte warmeverbr* warmemenge* warmteverbr*
    """,
    "appliance": """
        dishwasher freezer refrigerator fridge washing dryer oven heatpump ev evse charger wallbox warmepumpe
        warmtepomp boiler hvac lights lighting furnace microwave submeter* appliance*
    """,
    "export": """
        exp sell sales verkauf* verkocht export exports exported exportacion exportad* exportee exportation esporta*
        eksport* out outflow outgoing togrid feedin fed received returned sold surplus reverse *einspeis*
        eingespeist rucklief* ruckspeis* uberschuss* abgabe teruglever* teruggelever* terug invoeding inject* injec*
        inyec* immess* immission* cedut* vertid* excedent* inmat* innmat* utmat* sald solgt salg overskud*
        overskott* myynti *anto oddan* oddaw* dodavka
    """,
    "import": """
        imp ai buy purchase einkauf* zukauf* ingekocht import imports imported importacion importad* importata
        importee importation importazione inflow incoming fromgrid delivered purchased bought drawn withdraw*
        offtake forward *bezug* bezogen entnahme afname* afgenomen levering* geleverd* soutir* prelev* preliev*
        acquist* uttag* uttak* kopt kjopt kobt osto *otto pobor* pobran* odber
    """,
    "supply": "lieferung geliefert supplied ae",
    "pv": """
        pv solar* solaire photovolt* fotovolt* gen gg prod generat* generac* generaz* gerac* produc* produk* produz*
        prodott* produit* *erzeug* *ertrag opwek* opgewekt zon zonne* solcell* yield *tuotanto inverter
    """,
    "load": """
        load loads use used *usage demand gc cl cons conso consum* consom* *verbrauch* last lastgang *verbruik*
        gebruik *forbruk* *forbrug* *kulutus zuzycie spotreba carico carga
    """,
    "net": "net netto nett nette neta neto netta grid netz saldo balance mains reseau rete red",
    "part": """
        gc cl controlled general ht nt hoch* nieder* hp hc peak offpeak shoulder day night dag nacht tag natt nat
        jour nuit pleines creuses dal piek normaal laag hoog low high normal punta llano valle t1 t2 t3 t4 f1 f2 f3
        l1 l2 l3 superoffpeak superpeak
    """,
    "type": "type typ art kind tipo category tyyppi rodzaj soort",
    "tariff": "tarif* tarief* rate tou band fascia",
    "cumulative": """
        cumul* kumul* accumul* acumul* akkumul* ackumul* cum *stand *standen *stallning *stilling lifetime *lukema
        odometer counter
    """,
    "reading": """
        reading* read reads register* index indice lectura lettura releve total totaal totale gesamt*
    """,
    "energy": """
        energy energi* volume* volum quantity qty amount menge maengde mangd mengde kvantitet maara
    """,
    "value": """
        value* val wert* messwert* waarde valeur* valor* varde verdi vaerdi arvo power leistung vermogen puissance
        potenza potencia effekt teho electric* elec elektri* strom stroom el active activ* attiva wirk* actief
        actieve aktiv* mean avg average actual measured metered gross sum hh half hourly halfhour profile
    """,
    "point": """
        ean nmi mpan mprn mpxn cups pod pdl prm cpe gsrn esiid icp lclid mittauspiste* zahlpunkt* zaehlpunkt*
        messlokation* marktlokation* malo melo malepunkt* maalepunkt* matpunkt* anlaggning* kayttopaik* aansluiting*
        dataid
    """,
    "meter": """
        meter meters metering meterid meternummer zahler zahlernummer zaehler zaehlernummer compteur contatore
        contador matare maler mittari serial
    """,
    "site": """
        customer household house home homes site building dwelling premise* property account user participant member
        prosumer consumer client cliente kunde kundennummer klant haushalt woning connection device location
        flat apartment apt wohnung
    """,
    "id": "id no nr num number nummer numero code codice codigo identif* name naam nom point ref key tunnus",
    "start": "start* begin* from von ab van vanaf debut inizio dalle desde inicio fra fran alku* alkaa",
    "end": """
        end ending ended ende endzeit* enduhrzeit enddatum eind* to until bis tot fin fine alle hasta til till
        slut* loppu* he
    """,
    "time": """
        time* *time date* *date stamp ts dt epoch unix utc gmt local *zeit zeit* *datum tijd* *tijd horodat* data
        fecha dato tid tidspunkt tidpunkt *aika ajankohta giorno dia paiva*
    """,
    "hour": "hour hours hr he stunde uur heure ora hora timme tunti godzina",
    "period": "period* periode interval* intervall* slot sp quarter viertelstunde kwartier quarto",
    "duration": "duration dauer duur duree durata duracion length resolution pas",
    "revised": "created revis* updated modified inserted downloaded",
    "channel": """
        channel kanal kanaal canal* register* direction richtung *richtung richting sens verso obis* suffix flow
        telwerk
    """,
    "status": """
        *status* quality qualit* kvalitet laatu flag* estimated validat* etat stato estado calidad metodo
        interpolated* note notes comment* remark* bemerkung opmerking issues
    """,
    "filler": "in of per the de di del der van en a at by kl",
}

_GRID = r"(the |het |le )?(grid|netz|net+(et)?|natet|reseau|rete|red)\b"
# Phrases, joined into one of the words above before a heading is split.
PHRASES = {
    rf"\b(to|into|ins?|naar|aan|till?|vers|alla|a la) {_GRID}": "togrid",
    rf"\b(from|vom|aus dem|van|fran?|du|dalla|de la) {_GRID}": "fromgrid",
    r"\bgrid (consumption|usage|use|supply|in)\b|\bnetzverbrauch\b|^(energy )?in$": "fromgrid",
    r"\bfeed ?in\b|\bgrid feed\b|^as$": "feedin",
    r"\b(self|own|direct) (consum\w+|use)\b|\beigen verbruik\b": "selfuse",
    r"\bgeneral supply\b": "general fromgrid",
    r"\bheat pump\b": "heatpump",
    r"\bsub meter\w*": "submeter",
    r"\boff peak\b": "offpeak",
    r"\bon peak\b": "peak",
    r"\b(mid|part|partial|semi) ?peak\b": "shoulder",
    r"\bsuper (offpeak|peak)\b": r"super\1",
    r"\b(?:tariff?|tarief|rate|t) ?([1-4])\b": r"t\1",
    r"\b(?:phase|fase|l) ?([1-3])\b": r"l\1",
    r"\bf ([1-3])\b": r"f\1",
    r"\bco 2\b": "co2",
    r"^m 3\b|(?<=[a-z]) m 3$": " m3",
    r"\b(per )?\d+ ?min\w*|\bhalf hour(ly)?\b|\bper (hour|day|interval)\b": "hh",
}

OTHER_FUEL = (
    r"((natural |aard|erd)?ga[sz]|water|wasser|eau|(fern|stads)?warmt?e|district heat(ing)?|fj[ae]r[nr]varme)"
    r"( ?(usage|consumption|verbruik|verbrauch|forbrug|forbruk(ning)?))?"
)
ELECTRICITY = r"electri\w*|elektri\w*|strom|stroom"
OTHER_UNIT = r"n?m ?[3³]|[cm]cf|therms?|thm|[gm]j|l|lit(er|re)s?|gal(lons?)?|ft3|cubic \w+|[km]?va(rh?|h)?"
POWER = r"power|leistung|vermogen|puissance|poten[cz]|effekt|teho|demand"
INVALID = ("invalid", "ungultig", "ongeldig", "non valid", "faulty", "fehlerhaft", "gestort")
NO_CONSUMPTION = (
    "geen verbruik",
    "no consumption",
    "kein verbrauch",
    "pas de consommation",
    "aucune consommation",
    "nessun consumo",
    "sin consumo",
)
ESTIMATED = ("estim", "geschat", "ersatz", "stimat", "substitut", "interpol", "beraknad", "anslat")
NO_DATA = ("missing", "no data", "geen gegevens", "fehlt", "fehlend", "keine daten", "manquant", "mangler")

YEAR = ("year", "yr", "jahr", "jaar", "annee", "anno", "ano", "ar", "vuosi")
MONTH = ("month", "monat", "maand", "mois", "mese", "mes", "manad", "maned", "kuukausi")
DAY = ("day", "tag", "dag", "jour", "giorno", "dia", "paiva")
MINUTE = ("minute", "minutes", "min", "minuut", "minuto", "minut")
